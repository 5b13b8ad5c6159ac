"""From text to tokens. `registry` lists the tokenizers, and says how to add one."""
