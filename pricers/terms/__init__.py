"""What a run file and a book say: typed models, the basis, the policies."""
