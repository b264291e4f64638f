"""Models and labelled nights in; results, tables, curves and their page out."""
