"""The HTML pages: charts as plotly.js figures, and the templates that hold them."""
