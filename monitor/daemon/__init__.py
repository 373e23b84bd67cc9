"""The live monitor. Each grid has a monitor, and monitors share only the database and HTTP.

session → intake → spool → archiver → database
             │       ↕
             ├─→ risk scheduler ⇄ worker process → live result → result topic, /metrics, the API
             └─→ stability scheduler ⇄ worker process
"""
