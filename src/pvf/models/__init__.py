"""`PVFClassifier`: small models that fit on a card, how they are fitted, and how one is chosen."""
