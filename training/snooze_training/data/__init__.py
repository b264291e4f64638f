"""From records to cached, streamed training examples. Nothing here imports TensorFlow."""
