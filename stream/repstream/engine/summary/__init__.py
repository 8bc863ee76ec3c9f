"""These modules keep what a shopper sees of sellers and items, as exact sums."""
