"""A module for each public function and its result: check arguments, call the layers, label the result."""
