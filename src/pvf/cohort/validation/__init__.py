"""`pvf validate`: a saved model, judged on another table with outcomes (external validation)."""
