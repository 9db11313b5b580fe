# Rest against mental arithmetic (Zyma et al. 2019). Without a root it is downloaded.
name: eegmat
source: eegmat
root: null
subjects: null
