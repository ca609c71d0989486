"""What may be assumed of a picture, as maps that remove noise, for the proximal iteration."""
