# Six OFF cells of a rat retina under a moving bar (Mahuas et al. 2020). A 0.7 MB download.
name: rat_bars
