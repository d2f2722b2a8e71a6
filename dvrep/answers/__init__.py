"""From files to answers: training, predicting, similar clouds and outliers."""
