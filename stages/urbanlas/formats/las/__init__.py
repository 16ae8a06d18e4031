"""The LAS and LAZ formats: header, VLRs, point records and compression."""
