"""The second stage of reading, which finds the documents in a file and has a tokenizer read each one."""
