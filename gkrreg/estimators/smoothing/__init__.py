"""What the smoothers share: neighbourhoods, the rejection of outliers, and the plots' trend line."""
