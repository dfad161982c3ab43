"""The Shiny layer: it shows a Workbench and passes the user's actions on to it."""
