"""Tables, plots, the HTML page and result folders."""
