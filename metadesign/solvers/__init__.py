"""What a solver offers (`interface`), which one takes a layout (`choice`), and what it will need (`sizing`)."""
