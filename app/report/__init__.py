"""The measures that the dashboard, the report and the exports share."""
