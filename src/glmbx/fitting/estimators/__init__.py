"""Each part of the model, estimated from the sample's tracklets."""
