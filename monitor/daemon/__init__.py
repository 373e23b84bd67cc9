"""The live monitor. Each grid has a monitor, and monitors share only the database and HTTP.

session → intake → spool → archiver → database
             │       ↕
             ├─→ risk scheduler ⇄ worker process → live result → result topic, /metrics, the API
             │   backlog scheduler ⇄ worker process, while the backlog is long
             └─→ stability scheduler ⇄ worker process
"""
