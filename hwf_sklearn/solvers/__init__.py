"""The mathematics, free of scikit-learn. Everything here works in normalised units."""
