//! The fence layer.
