"""text_column."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.feature_extraction.text import TfidfVectorizer

import transforms as t
from tests.entries import ENTRIES
from tests.support import same_groups
from transforms.estimator import KMeansOutliers
from transforms.tables.documents import Vocabulary, words_in

TOPICS = ("oven flour yeast dough crust", "гол матч судья вратарь пенальти", "किताब लेखक कहानी कविता अध्याय")


def documents(n=90):
    rng, topic = np.random.default_rng(0), np.arange(n) % 3
    return [f"The {', '.join(rng.choice(TOPICS[each].split(), 7))}!" for each in topic], topic


@pytest.mark.parametrize("entry", ENTRIES)
def test_topics_in_any_script_are_found_and_named(entry, tmp_path):
    texts, topic = documents()
    texts[4], texts[5], topic[[4, 5]] = "", "Zzz 123", -1
    found = entry(pd.DataFrame({"body": texts, "stars": 3}), tmp_path, k=3, z=2, text_column="body")
    assert same_groups(found.labels, topic)
    for each in range(3):
        assert set(found.summary["cluster_names"][found.labels[each]].split(", ")) < set(TOPICS[each].split())
    stored = t.Model.from_json(found.model.to_json())
    assert stored.predict(["FLOUR, yeast; dough. Oven crust", "unheard of"]).tolist() == [found.labels[0], -1]


def test_the_rows_are_scikit_learns():
    texts = [text for text, topic in zip(*documents(60), strict=True) if topic < 2]
    vocabulary = Vocabulary.of(pa.array(texts), np.ones(len(texts)))
    theirs = TfidfVectorizer(sublinear_tf=True, smooth_idf=False, vocabulary=vocabulary.words).fit_transform(texts)
    assert "the" not in vocabulary.words and len(vocabulary.words) == 10
    assert vocabulary.encode(pa.array(texts)).to_dense(10) == pytest.approx(theirs.toarray(), abs=1e-4)


def test_words_keep_their_marks_and_lose_their_case():
    assert words_in(pa.array(["Cafe\u0301 ＡＢＣ x 42 हिन्दी", None]))[1].to_pylist() == ["café", "abc", "हिन्दी"]


def test_the_vocabulary_is_bounded(monkeypatch):
    monkeypatch.setattr("transforms.tables.documents.MOST_WORDS", 4)
    fitted = KMeansOutliers(2, text_column="text").fit(documents()[0])
    assert len({word for center in fitted.cluster_centers_ for word in center.split()}) == 4
