"""What the engines need to know of a user's model: its `inputs`, its `outputs`, and the steps of its pipeline."""
