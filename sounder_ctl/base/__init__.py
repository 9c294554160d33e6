"""Private: errors, clocks, the table reader, executors and plug-ins."""
