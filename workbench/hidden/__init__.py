"""Models of systems that are seen only in part."""
