"""The live monitor. Each grid has a station, and stations share only the database and HTTP.

session → intake → spool → archiver → database
             │       ↕
             ├─→ risk lane ⇄ worker process → board → result topic, /metrics, the API
             └─→ stability lane ⇄ worker process
"""
