"""Files in the pages: rosters, further analyses and results, looked over and then confirmed."""
