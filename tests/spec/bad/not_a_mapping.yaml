stratum,N
a,10
