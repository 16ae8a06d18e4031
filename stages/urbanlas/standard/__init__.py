"""PDAL's everyday stages, run without PDAL and with PDAL's meaning."""
