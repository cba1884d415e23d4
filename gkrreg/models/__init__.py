"""One module for each public function and its result: check the arguments, call the layers, label the result."""
