"""Every place where a call can be read in two ways, and the rule that chooses.

If only one reading could be meant, the call takes it. If a program could mean either, the call
keeps to the literal one, and a rule gives a remark that names the unambiguous call. A rule speaks
only where the data make the other reading likely.

=============  =================================================================================
`names.py`     A variable or a dimension; names or data; the object's own data or an argument's
`samples.py`   A sample or an arm; counts or raw rows; a misspelt level or an absent one
`order.py`     Labels, x or the order of the rows; holidays or gaps
`pairs.py`     Separate tests, or a matrix that holds some of them twice
=============  =================================================================================
"""
