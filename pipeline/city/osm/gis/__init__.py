"""Maps from GIS files: tables of shapes with columns, which become tagged features."""
