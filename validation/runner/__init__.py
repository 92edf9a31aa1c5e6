"""What a study is, and running one. Its jobs go to `mususie_ppl.bench.runner`."""
