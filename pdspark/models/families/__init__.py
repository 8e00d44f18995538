"""One file per model family; `registry` names them."""
