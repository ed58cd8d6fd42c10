"""Worker processes, background jobs, clusters and progress. It knows no statistics."""
