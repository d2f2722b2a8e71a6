"""The accuracy of the built-in recipes and head, with the same settings for every data set of a kind."""
