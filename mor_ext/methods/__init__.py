"""One module for each reduction method. Private."""
