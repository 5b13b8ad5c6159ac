from pipeline.launch import Resources, start_run


def test_a_thread_takes_the_items_in_order(tmp_path):
    def note(item, started):
        started.append(item)

    with start_run(Resources(tmp_path, 1)) as run:
        run.runner.map("Noting", note, range(100), mapped := [])
        run.runner.reduce("Noting", note, range(100), reduced := [], lambda _: None)
    assert mapped == reduced == list(range(100))
