"""The ways in which a log lays out its values: a table, a row per value, pairs, LabVIEW."""
