"""One module for each export format; see `sounder_ctl.exchange.export.Format`."""
