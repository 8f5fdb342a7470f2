"""Small helpers that know nothing of order books: files, names, threads and the process."""
