"""The words and tables that the pages, the command line and the HTML report share."""
