"""Tables of text: XYZ, ASC, TXT, CSV and Leica's PTS."""
