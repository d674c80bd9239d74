//! The verify layer.
