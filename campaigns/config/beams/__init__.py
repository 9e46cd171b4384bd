"""Which beams a campaign sweeps: ranges of angles, or an array's own table.

Imports the schema, the model's grid, and the drivers' conventions for a mounted panel.
"""
