"""Today's profile against those of the periods before: is anything unusual for this table?"""
