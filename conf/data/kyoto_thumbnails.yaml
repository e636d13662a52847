# 62 sRGB previews of the Kyoto natural images (Doi et al. 2003). A 17 MB download.
name: kyoto_thumbnails
