"""Functions from results to Plotly figures. They read well on light and on dark."""
