"""The transcription, and the paper's three problems on it."""
