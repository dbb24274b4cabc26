"""The stages that the flows are made of."""
