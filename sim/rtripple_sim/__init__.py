"""The offline side of rtripple: replay, simulation, validation and reports."""
