"""The dashboard: public pages that hold no data, and the routes that they read."""
