"""The bound where there is no map: boxes of decisions with enclosed prices, halved as the gap needs."""
