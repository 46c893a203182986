"""One task a stage: read artifacts, call xvalib, write an artifact."""
