"""The search for the gains that serve the deployed network best."""
